import streamlit as st

# No icons: Streamlit would fetch a page's icon from outside, for the browser's tab.
PAGES = ("data", "filters", "explore", "targeting", "model", "diagnostics", "compare", "export")

st.navigation([st.Page(f"pages/{name}.py", title=name.title()) for name in PAGES], position="top").run()
