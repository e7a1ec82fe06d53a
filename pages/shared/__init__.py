"""What several pages use: the session, the frame around a page, and widgets."""
