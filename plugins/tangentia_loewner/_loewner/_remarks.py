"""What the user should know about a model of the Loewner realiser."""

from tangentia_loewner._loewner._choices._checked_model import USABLE, CheckedModel, unstable_in_band


def spurious_pole_cautions(fit: CheckedModel, order: int | None) -> tuple[str, ...]:
    if order is not None or fit.replaced or fit.spurious_part <= USABLE:
        return ()
    return (
        f"{unstable_in_band(fit.system, fit.used)} of the {fit.system.order} poles are unstable and in the "
        "band. Most look spurious, so stabilising will spoil this model. Give a modest order.",
    )


def notes_on(fit: CheckedModel, order: int | None, *, is_explained: bool) -> tuple[str, ...]:
    notes = []
    if interpolant := fit.replaced:
        notes.append(
            f"This is a stable least-squares fit. The interpolant had an error of {interpolant.error:.3g} "
            f"and {interpolant.system.order} poles; {unstable_in_band(interpolant.system, fit.used)} "
            "of them were unstable and in the band."
        )
    elif order is None and not fit.determined and not is_explained:
        notes.append(
            'The samples do not settle the order. Give more of them or, if they are noisy, use "stable-fit".'
        )
    poles = len(fit.system.poles())
    if order is not None and poles < order:
        notes.append(f"The samples need only {poles} poles.")
    if poles < fit.system.order:
        notes.append(
            f"The model is improper: {fit.system.order - poles} of its states hold its polynomial part."
        )
    return tuple(notes)
