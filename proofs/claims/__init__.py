"""The paper's claims, each checked by computing it."""
