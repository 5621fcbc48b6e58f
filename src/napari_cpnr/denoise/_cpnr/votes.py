"""The two ways to vote, as formulas for one pixel. Each gives the vote's signed margin, −1 to 1.

A mask is folded at its centre, into the sums and the differences of opposite pixels. Even
polynomials see only the first, and odd ones the second. A mask that holds a NaN has no say.
"""

from dataclasses import dataclass

from napari_cpnr.core.lanes import Lanes, Memory, count, total

Weights = tuple[float, ...]

# A ballot holds these four settings, and then these three numbers for each mask.
STRICTNESS, RESIDUAL_THRESHOLD, SUPERMAJORITY, ABSTAINING = range(4)
SAY, PER_MISFIT, PER_RESIDUAL = range(3)

# A residual this small beside the values that made it is rounding, and casts no vote.
_ROUNDING = 6e-7
_NO_TRUST = 1e-30


@dataclass(frozen=True)
class Form:
    """What is fixed when a vote is compiled.

    `masks` holds the steps in memory to one end of each mask, and the weights run from the
    centre to that end. `to_residual` gives the centre's residual from the folded sums.
    """

    masks: tuple[tuple[int, ...], ...]
    to_residual: Weights
    even: tuple[Weights, ...]
    odd: tuple[Weights, ...]
    ends: tuple[int, ...]
    volumetric: bool
    has_thresholds: bool
    gives_sign: bool
    """In place of the margin, which spares counting the trusted masks."""


def whole_votes(form: Form, pixels: Memory, sigma: Lanes, ballot: Memory) -> Lanes:
    """The dissertation's: a mask is trusted or not, and votes +1, −1 or not at all."""
    centre = pixels.run()
    residuals, misfits = [], []
    for number, mask in enumerate(form.masks):
        sums = [pixels.run(step) + pixels.run(-step) - (centre + centre) for step in mask]
        if not form.has_thresholds:
            residuals.append(_weighted(sums, form.to_residual))
            continue
        residual, misfit = _fit(form, sums, [pixels.run(step) - pixels.run(-step) for step in mask])
        residuals.append(residual)
        misfits.append(misfit * _of(ballot, number, PER_MISFIT) if form.volumetric else misfit)
    if form.has_thresholds:
        least = misfits[0].at_most(float("inf"))
        for misfit in misfits[1:]:
            least = misfit.at_most(least)
        worst = least.at_least(0) * ballot.one(STRICTNESS)
        trusted = [misfit <= worst for misfit in misfits]
        residuals = [t.choose(r, 0) for t, r in zip(trusted, residuals, strict=True)]
    else:
        trusted = [residual.is_number() for residual in residuals]

    size = abs(centre)
    for end in form.ends:
        size = abs(pixels.run(end)).at_least(size)
    limit = (sigma * ballot.one(RESIDUAL_THRESHOLD)).at_least(size * _ROUNDING)

    def tally(truths: list[Lanes]) -> Lanes:
        if not form.volumetric:
            return count(truths)
        return total(each.choose(_of(ballot, n, SAY), 0) for n, each in enumerate(truths))

    above = tally([residual > limit for residual in residuals])
    below = tally([residual < -limit for residual in residuals])
    return _margin(form, above, below, tally(trusted), ballot)


def graded_votes(form: Form, pixels: Memory, sigma: Lanes, ballot: Memory) -> Lanes:
    """A vote grows with its residual, up to ±1, and trust fades as a mask's pixels spread."""
    centre, per_sigma = pixels.run(), 1 / sigma
    trusts, votes = [], []
    for number, mask in enumerate(form.masks):
        pairs = [(pixels.run(step) - centre, pixels.run(-step) - centre) for step in mask]
        residual = _weighted([ahead + behind for ahead, behind in pairs], form.to_residual)
        spread = total(each * each for pair in pairs for each in pair)
        doubt = spread * (per_sigma * per_sigma) * _of(ballot, number, PER_MISFIT)
        doubt += ballot.one(STRICTNESS)
        doubt *= doubt
        trusts.append((_of(ballot, number, SAY) / (doubt * doubt)).at_least(0))
        vote = (residual * per_sigma * _of(ballot, number, PER_RESIDUAL)).at_least(-1).at_most(1)
        if form.has_thresholds:
            vote = (abs(residual) > sigma * ballot.one(RESIDUAL_THRESHOLD)).choose(vote, 0)
        votes.append(trusts[-1] * vote)
    trusted = total(trusts) + ballot.one(ABSTAINING)
    if not form.has_thresholds:
        return _sign(total(votes)) if form.gives_sign else total(votes) / trusted
    above = total(vote.at_least(0) for vote in votes)
    return _margin(form, above, -total(vote.at_most(0) for vote in votes), trusted, ballot)


def _fit(form: Form, sums: list[Lanes], differences: list[Lanes]) -> tuple[Lanes, Lanes]:
    """The centre's residual, and the residual sum of squares."""
    level = total(sums)
    residual = level * -(form.even[0][0] ** 2)  # the first polynomial is a constant
    pairs = zip(sums, differences, strict=True)
    misfit = total(each * each for pair in pairs for each in pair) * 0.5 + level * residual
    for weights in form.even[1:]:
        coefficient = _weighted(sums, weights[1:])
        misfit -= coefficient * coefficient
        residual -= coefficient * weights[0]
    for weights in form.odd:
        coefficient = _weighted(differences, weights[1:])
        misfit -= coefficient * coefficient
    return residual, misfit


def _margin(form: Form, above: Lanes, below: Lanes, trusted: Lanes, ballot: Memory) -> Lanes:
    wins = (above + below) * ballot.one(SUPERMAJORITY) <= above.at_least(below)
    lead = above - below
    return wins.choose(_sign(lead) if form.gives_sign else lead / trusted.at_least(_NO_TRUST), 0)


def _sign(values: Lanes) -> Lanes:
    return (values > 0).choose(1, (values < 0).choose(-1, 0))


def _weighted(terms: list[Lanes], weights: Weights) -> Lanes:
    return total(term * weight for term, weight in zip(terms, weights, strict=True))


def _of(ballot: Memory, mask: int, entry: int) -> Lanes:
    return ballot.one(4 + 3 * mask + entry)
