"""The meeting page, which is one offline HTML file."""
