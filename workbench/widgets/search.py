"""Ranking of menu and list entries against a search query."""

import re


def rank_search_match(query: str, title: str, keywords: str = "", *details: str) -> int | None:
    """Return a rank (lower is better) or None. Priority: `title`, `keywords`, then each of `details`.

    "low pass" matches "Lowpass". Outside `title`, each word of `query` must be the prefix of a word.
    """
    query_words, entry_words = _split_words(query), _split_words(title)
    joined = "".join(query_words)
    if "".join(entry_words).startswith(joined):
        return int("".join(entry_words) != joined)
    if set(query_words) <= set(_split_words(keywords)):
        return 2
    if any(
        joined in word or "".join(entry_words[start:]).startswith(joined)
        for start, word in enumerate(entry_words)
    ):
        return 3
    for index, detail in enumerate((keywords, *details)):
        entry_words += _split_words(detail)
        if any(
            all(any(entry_word.startswith(word) for entry_word in entry_words) for word in words)
            for words in (query_words, [joined])
        ):
            return 4 + index
    return None


def _split_words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.casefold().replace("lise", "lize"))
