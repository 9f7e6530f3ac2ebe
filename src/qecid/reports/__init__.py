"""Results as text, LaTeX, HTML and figures. Nothing here computes a result.

A `*_text` module writes a report, and needs no plotting library. A `*_page` module lays out an HTML page from the parts
in `page.py`. It needs matplotlib, which is slow to import, so a result imports it only when its page is asked for.
Types of the verifier, the estimator and the proofs are named here only for type checking.
"""
