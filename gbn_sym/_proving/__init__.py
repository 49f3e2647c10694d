"""The symbolic side. It only searches for evidence: every verdict is the checker's conclusion from it."""
