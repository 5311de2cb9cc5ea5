"""Speed laws, penalties and the sensory sector: the vocabulary that everything else speaks."""
