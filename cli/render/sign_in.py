"""Formats the links that sign people in to the web app."""


def describe_sign_in_links(links: dict[str, str]) -> str:
    lines = (f"  {role:<12} {link}" for role, link in links.items())
    return "\n".join(["Sign in to the web app. Each link works once:", "", *lines])
