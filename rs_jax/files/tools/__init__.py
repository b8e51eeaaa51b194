"""The outputs of known tools: their descriptions, and how a description is read."""
