"""What a reader sees of a page."""

import re
from html import unescape


def text_of(html):
    without_code = re.sub(r"<(script|style)\b.*?</\1>", "", html, flags=re.S)
    return re.sub(" +", " ", unescape(re.sub(r"<[^>]+>", " ", without_code)))
