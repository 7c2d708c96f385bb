"""An amount of money, as people read it."""


def dollars(cost: float | None) -> str:
    """Only nothing reads as zero."""
    if cost is None:
        return "no price"
    if cost >= 0.995 or not cost:
        return f"${cost:,.2f}"
    return f"${cost:.4f}" if cost >= 0.0001 else f"${max(cost, 0.000001):.6f}"
