"""Text in a CSV file."""


def text_cell(text: str) -> str:
    """A spreadsheet would run text that begins like a formula."""
    return "'" + text if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else text
