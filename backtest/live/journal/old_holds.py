"""The codes of holds that journals of formats 1 and 2 kept only as text.

This is the one place that reads a message's wording. The phrases are those that releases 0.1 and 0.2 wrote, so they
stay as they are when today's messages change.
"""

_CODE_BY_PHRASE = {
    "the holdings differ from the journal's": "export_differs",
    "as it is, it guards nothing": "useless_guard",
    "only returns were imported": "no_share_prices",
    "above review_turnover": "large_turnover",
    "orders above review_order": "large_order",
    "moves above review_jump": "price_jump",
    "is held outside the study": "symbol_mismatch",
    "no holding is in the study": "symbol_mismatch",
    ": give them again": "action_since_export",
    "export them again": "old_export",
    "the journal cannot know what came of": "unknown_spin_off",
    "the journal has sold more of": "oversold",
    "the journal's cash is": "overdrawn",
    "the study's last closes are from before": "action_since_bar",
    "no fill is recorded for the orders": "no_fills",
    "the holdings are as they were before": "unchanged_holdings",
    "is still under [live.accounts]": "repeated_deposit",
    "as a row whose symbol is CASH": "unrecorded_deposit",
    "never came, so it was decided without them": "missing_prices",
}


def code_of_hold(text: str) -> str:
    return next((code for phrase, code in _CODE_BY_PHRASE.items() if phrase in text), "unknown")
