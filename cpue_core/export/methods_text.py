"""The report's methods, written from what was really run."""

from cpue_core.figures.wording import rate_unit
from cpue_core.index.parts import WEIGHT_CELL_SIZE
from cpue_core.logbook.derived import describe_derived
from cpue_core.pipeline.run import Run
from cpue_core.support.text import count_of, listing

_TARGETING = {
    "pca-clara": (
        "The proportions of {} in each record were fourth-root transformed and reduced by principal components "
        "analysis, and the scores were clustered with CLARA"
    ),
    "kmeans": "The proportions of {} in each record were clustered with k-means",
    "ward": "The proportions of {} were averaged by vessel and month, standardized, and clustered with Ward's method",
    "ratio": "The share of the first species in the catch of {} was cut at its quantiles",
}
_INDEX = {
    "grid": "the mean prediction",
    "reference": "the prediction",
    "lsmeans": "the least-squares mean (averaged on the link scale, then back-transformed)",
    "area": "the mean prediction, weighted by each cell's area of sea,",
}


def formulas(run: Run) -> list[str]:
    """Each part as mgcv would fit it, under the logbook's own names."""
    model, lines = run.recipe.model, []
    for fitted in run.fits:
        part = run.fitter.parts[fitted.name]
        response = "CPUE" if part.offset is None else model.species
        if part.constant:
            response += f" + {part.constant:.4g}"
        if part.logged:
            response = f"log({response})"
        if fitted.name == "presence":
            response = "CPUE > 0"
        terms = fitted.mgcv_terms()
        if part.offset is not None and "effort" in part.records:
            terms.append(f"offset(log(effort / {model.effort_unit:g}))")
        lines.append(f"{response} ~ {' + '.join(terms) or '1'}")
    return lines


def data_text(run: Run) -> str:
    recipe, table, steps = run.recipe, run.result.table, run.sample.selection.steps
    sentences = [f"The logbook held {count_of(len(run.data.table.frame))}.", *map(describe_derived, recipe.derived)]
    if aside := [f"{step.removed:,} for {step.description}" for step in steps if not step.is_filter]:
        sentences.append(f"Records were set aside as follows: {'; '.join(aside)}.")
    if recipe.filters:
        sentences.append(f"The filters kept, in order: {'; '.join(rule.describe() for rule in recipe.filters)}.")
    zeros = (run.sample.catches.catch == 0).mean()
    sentences.append(
        f"That left {count_of(int(table['n'].sum()))} from {table['year'].min()} to {table['year'].max()}, "
        f"{zeros:.1%} of them with no catch of {recipe.model.species}. CPUE is in {rate_unit(run.data)}."
    )
    if recipe.targeting and "targeting" in recipe.model.covariates:
        tactics = run.data.tactics
        why = "as set by the analyst" if recipe.targeting.clusters else tactics.clusters.grouping.rule
        method = _TARGETING[recipe.targeting.method].format(listing(recipe.targeting.species, 50))
        sentences.append(f"{method}, giving {len(tactics.composition)} tactics ({why}).")
    return " ".join(sentences)


def model_text(run: Run) -> str:
    model, family, last = run.recipe.model, run.fitter.family, run.fits[-1]
    sentences = [f"The {family.in_sentence} model was fitted by restricted maximum likelihood (REML)."]
    for fitted in run.fits:
        pairs = zip(fitted.terms, fitted.fit.bases[1:], strict=True)
        terms = [
            term.traits.wording(term, getattr(basis, "k", None)) for term, basis in pairs if fitted.has_effect(term)
        ]
        subject = {
            "main": "It",
            "presence": "The chance of a catch (binomial, logit link)",
            "positive": "The model of positive catches",
        }[fitted.name]
        sentences.append(f"{subject} had {listing(terms, 50) or 'an intercept alone'}.")
    sentences.append(
        "The log of the rate was modelled as normal, and means carry exp(σ²/2)."
        if family.logged
        else "The mean had a log link."
    )
    if model.response == "catch":
        sentences.append("The response was the catch, with the log of effort as an offset.")
    if constant := run.fitter.parts[last.name].constant:
        sentences.append(
            f"A constant of {constant:.4g} (10% of the mean rate) was added to every rate, and taken off the index."
        )
    for name, value in last.shape.items():
        sentences.append(
            f"The {name.replace('_', ' ')} was "
            f"{'estimated as' if name in last.fit.estimated else 'fixed at'} {value:.3f}."
        )
    if model.weights:
        sentences.append(
            f"Records were weighted so that each {model.weight_cell_size or WEIGHT_CELL_SIZE:g}° cell had "
            "equal weight in each time step."
        )
    return " ".join(sentences)


def index_text(run: Run) -> str:
    settings, model, result = run.recipe.index, run.recipe.model, run.result
    held = [
        f"{row.covariate} = {row.value} ({row.chosen_as})"
        for row in result.reference.itertuples()
        if row.value != "each cell's own"
    ]
    cells = (
        ""
        if result.density is None
        else f" over {count_of(len(result.density) // len(result.table), f'fished {settings.cell_size:g}° cell')}"
    )
    sentences = [
        f"The index for each {model.time_step.replace('_', '-')} is "
        f"{_INDEX[settings.method]}{cells}{' at ' + '; '.join(held) if held else ''}."
    ]
    if zeroed := [" × ".join(term.names) for term in model.terms if not term.is_predicted]:
        sentences.append(f"Random effects of {listing(zeroed)} were set to zero.")
    if len(run.fits) == 2:
        sentences.append("It is the chance of a catch times the mean positive rate.")
    if "filled_share" in result.table:
        sentences.append(
            f"Unfished cells, {result.table['filled_share'].mean():.0%} of the total on average, were "
            "filled by the model."
        )
    source = (
        "the root mean of the cells' variances"
        if result.cellwise
        else "the coefficients' Bayesian covariance, by the delta method"
    )
    sentences.append(
        f"Its standard error on the log scale comes from {source}, and the 95% interval is index × exp(±1.96 SE)."
    )
    sentences.append("The scaled index is divided by its mean, and its error leaves out what all years have in common.")
    return " ".join(sentences)
