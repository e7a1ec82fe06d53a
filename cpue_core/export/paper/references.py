"""The sources that the methods cite."""

REFERENCES = {
    "Bell and McCaffrey 2002": "Bell, R.M. and McCaffrey, D.F. 2002. Bias reduction in standard errors for linear "
    "regression with multi-stage samples. Survey Methodology 28: 169–181.",
    "Bentley et al. 2012": "Bentley, N., Kendrick, T.H., Starr, P.J. and Breen, P.A. 2012. Influence plots and "
    "metrics: tools for better understanding fisheries catch-per-unit-effort standardizations. ICES Journal of Marine "
    "Science 69: 84–88.",
    "Campbell 2015": "Campbell, R.A. 2015. Constructing stock abundance indices from catch and effort data: some nuts "
    "and bolts. Fisheries Research 161: 109–130.",
    "Duan 1983": "Duan, N. 1983. Smearing estimate: a nonparametric retransformation method. Journal of the American "
    "Statistical Association 78: 605–610.",
    "Dunn and Smyth 1996": "Dunn, P.K. and Smyth, G.K. 1996. Randomized quantile residuals. Journal of Computational "
    "and Graphical Statistics 5: 236–244.",
    "Dunn and Smyth 2005": "Dunn, P.K. and Smyth, G.K. 2005. Series evaluation of Tweedie exponential dispersion model "
    "densities. Statistics and Computing 15: 267–280.",
    "He et al. 1997": "He, X., Bigelow, K.A. and Boggs, C.H. 1997. Cluster analysis of longline sets and fishing "
    "strategies within the Hawaii-based fishery. Fisheries Research 31: 147–158.",
    "Kaufman and Rousseeuw 1990": "Kaufman, L. and Rousseeuw, P.J. 1990. Finding Groups in Data: An Introduction to "
    "Cluster Analysis. Wiley, New York.",
    "Lambert 1992": "Lambert, D. 1992. Zero-inflated Poisson regression, with an application to defects in "
    "manufacturing. Technometrics 34: 1–14.",
    "Lo et al. 1992": "Lo, N.C.H., Jacobson, L.D. and Squire, J.L. 1992. Indices of relative abundance from fish "
    "spotter data based on delta-lognormal models. Canadian Journal of Fisheries and Aquatic Sciences 49: 2515–2526.",
    "Maunder and Punt 2004": "Maunder, M.N. and Punt, A.E. 2004. Standardizing catch and effort data: a review of "
    "recent approaches. Fisheries Research 70: 141–159.",
    "Meeus 1998": "Meeus, J. 1998. Astronomical Algorithms, 2nd edition. Willmann-Bell, Richmond.",
    "Mundlak 1978": "Mundlak, Y. 1978. On the pooling of time series and cross section data. Econometrica 46: 69–85.",
    "Okamura et al. 2018": "Okamura, H., Morita, S.H., Funamoto, T., Ichinokawa, M. and Eguchi, S. 2018. Target-based "
    "catch-per-unit-effort standardization in multispecies fisheries. Canadian Journal of Fisheries and Aquatic "
    "Sciences 75: 452–463.",
    "Rao and Scott 1984": "Rao, J.N.K. and Scott, A.J. 1984. On chi-squared tests for multiway contingency tables with "
    "cell proportions estimated from survey data. Annals of Statistics 12: 46–60.",
    "Stephens and MacCall 2004": "Stephens, A. and MacCall, A. 2004. A multispecies approach to subsetting logbook "
    "data for purposes of estimating CPUE. Fisheries Research 70: 299–310.",
    "Thorson 2019": "Thorson, J.T. 2019. Guidance for decisions using the Vector Autoregressive Spatio-Temporal (VAST) "
    "package in stock, ecosystem, habitat and climate assessments. Fisheries Research 210: 143–161.",
    "Thorson and Kristensen 2016": "Thorson, J.T. and Kristensen, K. 2016. Implementing a generic method for bias "
    "correction in statistical models using random effects, with spatial and population dynamics examples. Fisheries "
    "Research 175: 66–74.",
    "Ward 1963": "Ward, J.H. 1963. Hierarchical grouping to optimize an objective function. Journal of the American "
    "Statistical Association 58: 236–244.",
    "Winker et al. 2014": "Winker, H., Kerwath, S.E. and Attwood, C.G. 2014. Proof of concept for a novel procedure to "
    "standardize multispecies catch and effort data. Fisheries Research 155: 149–159.",
    "Wood 2011": "Wood, S.N. 2011. Fast stable restricted maximum likelihood and marginal likelihood estimation of "
    "semiparametric generalized linear models. Journal of the Royal Statistical Society, Series B 73: 3–36.",
    "Wood 2017": "Wood, S.N. 2017. Generalized Additive Models: An Introduction with R, 2nd edition. Chapman and "
    "Hall/CRC, Boca Raton.",
}


def cited_in(text: str) -> list[str]:
    return [reference for citation, reference in REFERENCES.items() if citation in text]
