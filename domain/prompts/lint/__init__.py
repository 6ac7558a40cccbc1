"""Finds problems in a version, without a service or a model. The CLI and the service run the same rules."""

from domain.prompts.content import About, Content
from domain.prompts.lint import acceptance, examples, models, requests, schemas, sensitive, templates
from domain.prompts.lint.issues import Issue

__all__ = ["Issue", "faults", "lint"]


def faults(content: Content) -> list[Issue]:
    """Returns the errors that keep a version from being stored, rendered or compared."""
    if found := list(requests.unstorable(content)):
        return found
    found = [*templates.faults(content), *schemas.faults(content)]
    return found or examples.unrenderable(content)


def lint(content: Content, about: About) -> list[Issue]:
    """Returns all issues. Errors stop a version from being published, and warnings do not."""
    if unstorable := list(requests.unstorable(content)):
        return unstorable
    return [
        *faults(content),
        *templates.advice(content),
        *schemas.misspelt_keywords(content),
        *examples.misfits(content),
        *sensitive.in_text(content, about),
        *requests.over_budget(content, about.token_budget),
        *models.misnamed(content),
        *requests.parameters(content),
        *acceptance.refusals(content, about),
    ]
