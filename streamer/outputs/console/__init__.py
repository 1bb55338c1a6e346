"""The parts of the terminal output: the words, the live view, the summary and the writer."""
