"""What the check of a merge counts as a loss."""

import pytest

from context_tiers.facts import lost_facts


@pytest.mark.parametrize(
    ("sources", "merge", "lost"),
    [
        ("It cost 1,200 and then 35%.", "It cost 1200.", ["35%"]),
        ("It fell to -4.", "It fell to 4.", ["-4"]),
        ("There were 12.", "There were 120.", ["12"]),
        ("See max_size and T-17.", "See max_size and T-18.", ["T-17"]),
        ("We asked Lisbon. Lisbon agreed.", "They agreed.", ["Lisbon"]),
        ('It said "try again later".', "It said to try later.", ['"try again later"']),
        ('It said "try  again".', "It said: Try again.", []),
        ("However, it broke. Printers do, as printers will.", "it broke", []),
    ],
)
def test_numbers_identifiers_names_and_quotations_must_survive(sources, merge, lost):
    assert lost_facts(sources, merge) == lost
