"""The spaces in which N is sought. Each evaluates, samples and refines itself."""
