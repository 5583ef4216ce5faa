"""Read a report's HTML as its reader sees it."""

import html
import re
from html.parser import HTMLParser


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.links, self.ids, self.text = set(), [], [], ""
        self.feed(re.sub("<style>.*?</style>", "", page, flags=re.DOTALL))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        self.ids += [value for name, value in attributes if name == "id"]

    def handle_data(self, data):
        self.text += data + "\n"


def code_block(page, kind):
    """The "python" or the "command" that reproduces the page."""
    return html.unescape(re.search(f'<pre class="{kind}">(.*?)</pre>', page, re.DOTALL)[1])


def answer_box(page):
    return Parsed(re.search('<div class="answer.*?</div>', page, re.DOTALL)[0]).text


def first_table(page):
    """The rows of the page's first table, below its header, as lists of text."""
    body = re.search("<tbody>(.*?)</tbody>", page)[1]
    return [
        [Parsed(cell).text.strip() for cell in re.findall("<t[hd]>(.*?)</t[hd]>", row)]
        for row in re.findall("<tr>(.*?)</tr>", body)
    ]
