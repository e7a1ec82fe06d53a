"""The report's methods, written from what was really run."""

from cpue_core.descriptions.units import rate_unit
from cpue_core.diagnostics.dependence import split_count
from cpue_core.index.parts import WEIGHT_CELL_SIZE, usual_effort
from cpue_core.index.trip_mean import averages_trips
from cpue_core.logbook.derived import describe_derived
from cpue_core.logbook.spatial import describe_in_full
from cpue_core.pipeline.run import Run
from cpue_core.recipe.data import TARGETING_EFFECT
from cpue_core.recipe.spatial import FromFile
from cpue_core.recipe.time import Time
from cpue_core.studies import term_tests
from cpue_core.studies.influence import influence
from cpue_core.support.text import count_of, listing
from cpue_core.version import __version__

_TARGETING = {
    "mixture": (
        "The catches of {} were modelled together as a mixture of fishing tactics and their blends, with a yearly "
        "abundance for each species (compare Okamura et al. 2018)"
    ),
    "pca-clara": (
        "The proportions of {} in each record were fourth-root transformed and reduced by principal components "
        "analysis (Winker et al. 2014), and the scores were clustered with CLARA (Kaufman and Rousseeuw 1990)"
    ),
    "kmeans": "The proportions of {} in each record were clustered with k-means (He et al. 1997)",
    "ward": (
        "The proportions of {} were averaged by vessel and month, standardized, and clustered with Ward's method "
        "(Ward 1963; He et al. 1997)"
    ),
    "ratio": "The share of the first species in the catch of {} was cut at its quantiles",
}
_SUBJECTS = {"main": "It", "presence": "The chance of a catch (binomial)", "positive": "The model of positive catches"}
_FIELD_PARAMETERS = {
    "lasting_sd": "a spatial SD",
    "changing_sd": "a spatio-temporal SD",
    "correlation": "a correlation between time steps",
}


def formulas(run: Run) -> list[str]:
    """Return each part's formula as mgcv would fit it, under the logbook's own names."""
    lines = []
    for fitted in run.fits:
        part = run.fitter.parts[fitted.name]
        response = "catch" if part.on_catch else "CPUE"
        if part.constant:
            response += f" + {part.constant:.4g}"
        if part.logged:
            response = f"log({response})"
        if fitted.is_presence:
            response = "CPUE > 0"
        terms = fitted.mgcv_terms()
        if part.offset is not None and "effort" in part.records:
            unit = usual_effort(part.records) if fitted.is_presence else run.recipe.model.effort_unit
            terms.append(f"offset(log(effort / {unit:g}))")
        lines.append(f"{response} ~ {' + '.join(terms) or '1'}")
    return lines


def data_text(run: Run) -> str:
    recipe = run.recipe
    table = run.result.table
    steps = run.sample.selection.steps
    sentences = [
        f"The logbook held {count_of(len(run.data.table.frame))}.",
        *(lookup.describe() for lookup in recipe.lookups),
    ]
    if recipe.time != Time():
        sentences.append(recipe.time.describe())
    for rule in recipe.derived:
        sentences.append(
            describe_in_full(run.data.dataset, rule) if isinstance(rule, FromFile) else describe_derived(rule)
        )
    if aside := [f"{step.removed:,} for {step.description}" for step in steps if step.is_set_aside]:
        sentences.append(f"Records were set aside as follows: {'; '.join(aside)}.")
    if recipe.filters:
        filters = "; ".join(rule.describe() for rule in recipe.filters)
        sentences.append(f"These filters were applied in order, each keeping what it names: {filters}.")
    if recipe.roll_up:
        sentences.append(recipe.roll_up.describe())
    zeros = (run.sample.catches.catch == 0).mean()
    sentences.append(
        f"The analysis used {count_of(int(table['n'].sum()))} from {table['year'].min()} to {table['year'].max()}, "
        f"{zeros:.1%} of them with no catch of {recipe.model.species}. CPUE is in {rate_unit(run.data)}."
    )
    if recipe.targeting and recipe.model.has_targeting:
        tactics = run.data.tactics
        why = "as set by the analyst" if recipe.targeting.clusters else tactics.clusters.grouping.rule
        method = _TARGETING[recipe.targeting.method].format(listing(recipe.targeting.species, 50))
        sentences.append(f"{method}, giving {count_of(len(tactics.composition), 'tactic')} ({why}).")
    if TARGETING_EFFECT in recipe.model.covariates:
        sentences.append(
            f"The covariate {TARGETING_EFFECT} is the log of the expected catchability of {recipe.model.species} in "
            "each record, given the catches of the other species. This assumes that the groups are tactics that "
            "fishers chose, and not habitats."
        )
    return " ".join(sentences)


def model_class(run: Run) -> str:
    terms = run.recipe.model.terms
    has_smooth = any(term.traits.tensor or (term.traits.default_k and not term.traits.field) for term in terms)
    kind = "additive" if has_smooth else "linear"
    is_mixed = any(term.traits.random or term.traits.field for term in terms)
    return f"a generalized {kind} mixed model" if is_mixed else f"a generalized {kind} model"


def model_text(run: Run) -> str:
    model = run.recipe.model
    family = run.fitter.family
    last = run.fits[-1]
    sentences = [
        f"CPUE was standardized with {model_class(run)} (Wood 2017). The {family.in_sentence} model ({family.source}) "
        "was fitted by restricted maximum likelihood (REML; Wood 2011)."
    ]
    for fitted in run.fits:
        pairs = zip(fitted.terms, fitted.fit.bases[1:], strict=True)
        terms = [
            term.traits.wording(term, getattr(basis, "k", None)) for term, basis in pairs if fitted.has_effect(term)
        ]
        sentences.append(f"{_SUBJECTS[fitted.name]} had {listing(terms, 50) or 'an intercept alone'}.")
        if field := fitted.field:
            more = [f"{words} of {field[key]:.2f}" for key, words in _FIELD_PARAMETERS.items() if key in field]
            estimates = listing([f"a range of {field['range_km']:,.0f} km", *more])
            sentences.append(
                f"The field (Thorson 2019) had {estimates}, with knots about {field['knot_spacing_km']:,.0f} km apart."
            )
    if family.has_presence and model.presence_link == "cloglog":
        sentences.append("Presence had a complementary log-log link, with the log of effort as an offset.")
    elif family.has_presence:
        sentences.append("Presence had a logit link.")
    if family.logged:
        sentences.append("The log of the rate was modelled as normal, and means carry exp(σ²/2).")
    elif not family.presence_only:
        sentences.append("The mean had a log link.")
    if model.response == "catch":
        sentences.append("The response was the catch, with the log of effort as an offset.")
    if constant := run.fitter.parts[last.name].constant:
        sentences.append(
            f"A constant of {constant:.4g} (10% of the mean rate) was added to every rate, and subtracted from "
            "the index."
        )
    for name, value in last.shape.items():
        how = "estimated as" if name in last.fit.estimated else "fixed at"
        sentences.append(f"The {name.replace('_', ' ')} was {how} {value:.3f}.")
    if model.weights == "effort":
        sentences.append("Each rate was weighted by its effort, so that its variance is inversely proportional to it.")
    if term_tests.is_dependent(run):
        sentences.append(f"{term_tests.NOTE} They are corrected for the design effect (Rao and Scott 1984).")
    if model.is_reweighted:
        size = model.weight_cell_size or WEIGHT_CELL_SIZE
        sentences.append(f"Records were weighted so that each {size:g}° cell had equal weight in each time step.")
    return " ".join(sentences)


def index_text(run: Run) -> str:
    result = run.result
    settings = run.recipe.export
    sentences = [result.statement]
    if run.recipe.model.field and run.recipe.index.method != "lsmeans":
        sentences.append("Without the bias correction the index would be too low (Thorson and Kristensen 2016).")
    if averages_trips(run.recipe.model, run.recipe.index):
        sentences.append(
            "The prediction for a typical trip was raised to that mean by the weighted ratio of observed to fitted "
            "catches in each time step (after Duan 1983), shrunk towards a straight line over time."
        )
    if len(run.fits) == 2:
        sentences.append("The index is the chance of a catch times the mean positive rate.")
    if "filled_share" in result.table:
        sentences.append(
            f"Cells and strata without records, {result.table['filled_share'].mean():.0%} of the total on average, "
            "were filled by the model (see Campbell 2015)."
        )
    sentences.append(result.error_statement)
    if "df" in result.table:
        sentences.append("The t distribution allows for the small number of clusters (see Bell and McCaffrey 2002).")
    elif not run.fits[-1].is_presence:
        sentences.append("The 95% interval is index × exp(±1.96 SE).")
    if settings.added_cv:
        sentences.append(f"The assessment files have an added CV of {settings.added_cv:g}.")
    if settings.min_cv:
        sentences.append(f"The assessment files have a minimum CV of {settings.min_cv:g}.")
    sentences.append("The scaled index is divided by its mean, and its error leaves out what all years have in common.")
    return " ".join(sentences)


def diagnostics_text(run: Run) -> str:
    sentences = ["The fit was checked with randomized quantile residuals (Dunn and Smyth 1996)."]
    if not influence(run)[1].empty:
        sentences.append(
            "The influence of each term on the index was measured by its mean contribution in each time step "
            "(Bentley et al. 2012)."
        )
    if split_count(run):
        sentences.append("The errors were checked by comparing the indices from two random halves of the fleet.")
    sentences.append(f"All calculations were made with CPUE Workbench {__version__}.")
    return " ".join(sentences)


METHODS = {"Data": data_text, "Model": model_text, "Index": index_text, "Diagnostics": diagnostics_text}
