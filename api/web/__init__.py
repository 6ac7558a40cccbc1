"""The web pages. They call the same use cases as the API's routes, so they have the same commands and limits."""
