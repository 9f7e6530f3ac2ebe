"""The paper's numerical experiments on the concatenated five-qubit code."""
