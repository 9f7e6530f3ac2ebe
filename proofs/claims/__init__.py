"""The paper's claims, each computed when it runs."""
