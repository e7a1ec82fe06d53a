"""The floor for a toggle: a Streamlit page with one switch and one chart, and nothing to work out."""

import plotly.graph_objects as go
import streamlit as st

st.subheader("Standardize a CPUE index")  # the words that the tests' driver waits for
slope = 1 if st.toggle("tactic") else -1
years = list(range(2004, 2020))
st.plotly_chart(go.Figure(go.Scatter(x=years, y=[slope * year for year in years], name="Standardized")), key="chart")
