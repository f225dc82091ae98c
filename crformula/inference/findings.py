"""Everything about a fit that its user should know before believing it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crformula.engine.surface import SAME_PEAK
from crformula.errors import DataError, listing
from crformula.inference.estimates import BOUNDARY, CONFOUNDED, NEARLY_FLAT, UNBOUNDED, Estimates
from crformula.inference.fit import Fit
from crformula.inference.sigmoids import UNDETERMINED, doubts_of_shapes
from crformula.likelihood.checks import dropped_columns
from crformula.likelihood.folds import doubts_of_folds
from crformula.likelihood.state_labels import doubts_of_labels
from crformula.quantities import usual
from crformula.quantities.prediction import predict

CLOSELY = 0.05
UNTRUSTED = "The optimum could not be verified, so no estimate can be trusted. Simplify the model, or try starts=20."
TOO_SPARSE_FOR_EFFECTS = (
    "Sparse data can favour shared random effects so large that Laplace's approximation breaks down. "
    "Use a fixed factor or a straight line in place of the random term or smooth, or leave it out."
)
MERGED = (
    "Two or more hidden classes have the same estimates, so these data do not tell them apart. "
    "Use fewer classes, or none."
)
EXPLANATIONS = {
    CONFOUNDED: "The data cannot tell these apart, so their values are arbitrary and have no standard error. "
    "Simplify a formula, or fix one of them.",
    BOUNDARY: "These lie on a boundary. They count as parameters, and have profile limits but no standard error. "
    "The other standard errors take them as known, but the other intervals allow for them.",
    UNBOUNDED: "The likelihood keeps rising, or stays level, as this grows: these data cannot estimate it under this "
    "model. Use a simpler model for capture.",
    NEARLY_FLAT: "Much larger sizes fit almost as well, so the estimate and its interval should not be relied on. "
    "Use a simpler model for capture. Where N is a parameter, see profile('N').",
}


class Finding(NamedTuple):
    estimate: str
    issue: str
    detail: str


def row_names(name: str, estimates: Estimates) -> list[str]:
    labels = estimates.quantity.labels
    rows = zip(
        *(
            [f"{column}={value:.4g}" if isinstance(value, float) else f"{column}={value}" for value in labels[column]]
            for column in labels
        ),
        strict=True,
    )
    return [f"{name}[{', '.join(row)}]" for row in rows] or [name] * len(estimates.value)


def flagged(name: str, estimates: Estimates) -> list[Finding]:
    pairs = zip(row_names(name, estimates), estimates.notes, strict=True)
    return [
        Finding(row, note.removeprefix("no estimate: "), EXPLANATIONS[note])
        for row, note in pairs
        if note in EXPLANATIONS
    ]


def of_the_search(fit: Fit) -> list[Finding]:
    """What is wrong with the optimum as a whole."""
    solution, model, findings = fit.solution, fit.model, []
    if not solution.converged:
        detail = f"{UNTRUSTED} {TOO_SPARSE_FOR_EFFECTS}" if model.designs.effects else UNTRUSTED
        findings.append(Finding("all", "not converged", detail))
    reached = solution.reached
    if poorer := [llf for llf in reached if llf < solution.llf - SAME_PEAK]:
        detail = (
            f"{len(poorer)} of {len(reached)} starts ended at a poorer optimum, the nearest "
            f"{solution.llf - max(poorer):.2f} lower in log-likelihood. The best is reported; "
            f"fit(starts={max(30, 3 * len(reached))}) searches further."
        )
        findings.append(Finding("all", "local optima", detail))
    if model.bounds is not None and solution.identification.edges.size:
        for meaning in dict.fromkeys(model.bounds.meanings[model.bounds.binding(solution.theta)]):
            detail = (
                f"The fit ends on the edge of the valid region, where {meaning}. The standard errors take that edge "
                "as known, but the intervals allow for it."
            )
            findings.append(Finding("all", "edge", detail))
    if solution.identification.splits.size:
        findings.append(Finding("all", "merged classes", MERGED))
    findings += [Finding("all", UNDETERMINED, detail) for detail in doubts_of_shapes(fit)]
    findings += [Finding("all", "folded link", detail) for detail in doubts_of_folds(model, solution.theta)]
    findings += [Finding("all", "labels in doubt", detail) for detail in doubts_of_labels(model, solution.theta)]
    findings += [
        Finding("all", "accuracy", detail)
        for detail in model.family.doubts(lambda name: fit.table(predict(model, name)))
    ]
    if model.family.spreads:
        findings += [Finding("all", "accuracy", detail) for detail in fit.random_terms.doubts]
    return findings


def of_the_size(fit: Fit) -> list[Finding]:
    return flagged("N", fit.estimates_of(usual.of_population_size())) if fit.model.family.has_size else []


def of_the_whole(fit: Fit) -> list[Finding]:
    """What `diagnostics` lists."""
    model, found = fit.model, of_the_search(fit)
    for name in model.designs.of:
        try:
            found += flagged(name, fit.estimates(predict(model, name)))
        except DataError:  # No row of it can be shown; its coefficients are reported below.
            continue
    found += of_the_size(fit)
    for issue in sorted({CONFOUNDED, BOUNDARY} - {finding.issue for finding in found}):
        names = np.array(model.designs.shown_names, object)[fit.coefficient_notes[model.designs.shown] == issue]
        found += [Finding(name, issue, EXPLANATIONS[issue]) for name in names]
    dropped = dropped_columns(model.family, model.designs)
    return found + [Finding(item.column, "dropped", f"Reason: {item.reason}.") for item in dropped]


def remark(fit: Fit) -> str:
    """The worst that can be said of the fit, in a few words."""
    issues = [finding.issue for finding in of_the_search(fit) if finding.issue != "local optima"]
    issues += [f"N {finding.issue}" for finding in of_the_size(fit) if finding.issue != BOUNDARY]
    if lacking := len(fit.model.designs.shown) - fit.solution.identification.rank:
        issues.append(f"{lacking} lost to confounding")
    return ", ".join(dict.fromkeys(issues)).replace(f"N {NEARLY_FLAT}", "N nearly flat")


def require_bounded_size(fit: Fit) -> None:
    if fit.model.family.has_size and UNBOUNDED in fit.estimates_of(usual.of_population_size()).notes:
        raise DataError(
            "This fit's N is unbounded, so there is no population to simulate from. Use a simpler model for capture."
        )


def urgent(fit: Fit) -> list[str]:
    """The warnings that `fit` gives. Boundaries are common, and wait for the tables."""
    messages = [finding.detail for finding in of_the_search(fit)]
    names, npar = fit.model.designs.shown_names, fit.solution.identification.rank
    if npar < len(names):
        notes = fit.coefficient_notes[fit.model.designs.shown]
        involved = listing((name for name, note in zip(names, notes, strict=True) if note == CONFOUNDED), 6)
        messages.append(
            f"Only {npar} of {len(names)} coefficients can be estimated: {involved} are confounded. "
            "diagnostics() lists the estimates affected."
        )
    if not fit.model.family.has_size:
        return messages
    found = fit.solution.identification
    # Working out N takes a pass over the animals, and is no worry if every predictor is known closely.
    if found.root.shape == found.basis.shape and np.linalg.norm(np.linalg.solve(found.basis, found.root)) < CLOSELY:
        return messages
    return messages + grouped([finding for finding in of_the_size(fit) if finding.issue != BOUNDARY])


def grouped(findings: list[Finding]) -> list[str]:
    """One paragraph for each kind of finding."""
    names: dict[tuple[str, str], list[str]] = {}
    for finding in findings:
        names.setdefault((finding.issue, finding.detail), []).append(finding.estimate)
    return [
        f"{issue.capitalize()}: " + (detail if listed == ["all"] else f"{listing(listed, 10)}. {detail}")
        for (issue, detail), listed in names.items()
    ]
