"""Each family's public class, and the function that makes it."""
