"""Cluster short texts, and print the top words of each cluster.

    python topics.py [TEXTS.txt [CLUSTERS]]

The file has one text a line. Without one, some made-up headlines are used.
"""

import codecs
import sys
from pathlib import Path

from sklearn.feature_extraction.text import TfidfVectorizer

import fastmix as fm

TOP_WORDS = 5
HEADLINES = """\
Late goal wins the match for the home team
Coach praises team after a hard match
Striker scores his first goal of the season
Team signs a new striker before the season
Fans cheer the coach as the season ends with a goal
Injured striker will miss the next match
Heavy rain and wind expected on the coast
Storm brings rain and floods to the north
Forecast warns of strong wind and snow
Snow storm closes roads in the north
Floods recede, but the forecast is for more rain
Cold wind follows the storm along the coast
Bank raises interest rates as prices climb
Shares fall after the bank warns on inflation
Inflation slows while food prices stay high
Markets rally on hopes of lower interest rates
Investors sell shares as inflation worries markets
Oil prices lift markets and bank shares
"""


def read_lines(path):
    raw = Path(path).read_bytes()
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if is_utf16 else "utf-8-sig").splitlines()
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8; save the file as UTF-8") from None


def print_topics(lines, k):
    texts = [line for line in lines if line.strip()]
    vectorizer = TfidfVectorizer(min_df=2, stop_words="english", sublinear_tf=True)
    try:
        X = vectorizer.fit_transform(texts)  # Sparse, and it stays so.
    except ValueError:
        raise ValueError("no word, beyond the commonest, is in two texts") from None
    has_words = X.getnnz(axis=1) > 0  # A row of zeros has no direction.
    if not 1 <= k <= has_words.sum():
        raise ValueError(f"{k} clusters cannot be made of the {has_words.sum()} texts that share a word")
    fit = fm.kmeans(X[has_words], k, metric="cosine", n_init=10, rng=0)
    words = vectorizer.get_feature_names_out()
    for c in (-fit.counts).argsort(kind="stable"):
        top = (-fit.centers[c]).argsort(kind="stable")[:TOP_WORDS]
        print(f"{fit.counts[c]:6.0f} texts: {', '.join(words[top[fit.centers[c, top] > 0]])}")
    if not has_words.all():
        print(f"{(~has_words).sum():6} more share no word with another")


if __name__ == "__main__":
    path, clusters = [*sys.argv[1:], None, None][:2]
    try:
        if clusters and not clusters.isdecimal():
            raise ValueError(f"CLUSTERS must be a whole number, not {clusters!r}")
        print_topics(read_lines(path) if path else HEADLINES.splitlines(), int(clusters or 3))
    except (OSError, ValueError) as error:
        sys.exit(f"{path}: {error}")
