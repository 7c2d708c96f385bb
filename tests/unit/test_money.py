import pytest

from fanfold.money import dollars
from fanfold.providers.prices import Price


@pytest.mark.parametrize(
    ("cost", "shown"),
    [
        (0, "$0.00"),
        (1e-9, "$0.000001"),
        (0.000023, "$0.000023"),
        (0.0062, "$0.0062"),
        (1234.5, "$1,234.50"),
    ],
)
def test_only_nothing_reads_as_zero(cost, shown):
    assert dollars(cost) == shown


def test_a_call_costs_a_plain_decimal():
    price = Price(input=0.15, output=0.6)
    costs = [price.of_call(read, 8) for read in range(1, 200)]
    assert costs == [float(f"{15 * read + 480}e-8") for read in range(1, 200)]
