"""Composes a prompt from included prompts. An include is copied in at publishing, so its text never changes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from domain.common.errors import Invalid
from domain.prompts.content import MAX_LAYERS, About, Content, Layer, Message, Variable


class Included(NamedTuple):
    """A version to include."""

    name: str
    version: str
    content: Content
    about: About


def compose(own: dict[str, Any], parts: Sequence[Any], included: Sequence[Included]) -> Content:
    """Builds content from a prompt's own fields and its included layers.

    `parts` are the prompt's messages, with an `Included` where a layer's messages go, and `own` has its other fields. A
    layer brings messages, variables, examples and tools. Model, parameters and output are never inherited.
    """
    messages = [m for part in parts for m in (part.content.messages if isinstance(part, Included) else [part])]
    return Content.model_validate(
        own
        | {
            "messages": messages,
            "variables": [*own["variables"], *_inherited(included, {variable.name for variable in own["variables"]})],
            "examples": [*(example for layer in included for example in layer.content.examples), *own["examples"]],
            "tools": [*(tool for layer in included for tool in layer.content.tools), *own["tools"]],
        }
    )


def _inherited(included: Sequence[Included], declared: set[str]) -> list[Variable]:
    found: dict[str, tuple[Included, Variable]] = {}
    for layer in included:
        for variable in (variable for variable in layer.content.variables if variable.name not in declared):
            first, known = found.setdefault(variable.name, (layer, variable))
            if known.but(description="") != variable.but(description=""):
                raise Invalid(
                    f'{first.name} and {layer.name} declare the variable "{variable.name}" differently. '
                    "Declare it under this prompt's own variables to resolve the conflict."
                )
    return [variable for _, variable in found.values()]


def trace(name: str, content: Content, included: Sequence[Included]) -> tuple[Layer, ...]:
    """Locates each layer in the content, so that no part is credited to an owner who did not write it."""
    layers: list[Layer] = []
    for include in included:
        _refuse_a_cycle(name, include)
        layer = _locate(content, include, [other for other in layers if other.via is None and not other.inline])
        layers += [layer, *(_nested_layer(layer, inner) for inner in include.about.layers)]
    if len(layers) > MAX_LAYERS:
        raise Invalid(f"{name} has more than the limit of {MAX_LAYERS} layers, with those that its layers include.")
    return tuple(layers)


def _refuse_a_cycle(name: str, include: Included) -> None:
    vias = {layer.name: layer.via for layer in reversed(include.about.layers)}
    if name == include.name or name in vias:
        chain = [name]
        while (via := vias.pop(chain[0], None)) is not None:
            chain.insert(0, via)
        raise cycle([name, name] if name == include.name else [name, include.name, *chain])


def cycle(names: Sequence[str]) -> Invalid:
    return Invalid(f"A prompt cannot include itself, and this is a cycle: {' -> '.join(names)}.")


def _locate(content: Content, include: Included, earlier: Sequence[Layer]) -> Layer:
    layer = Layer(name=include.name, version=include.version, owner=include.about.owner)
    for key in ("messages", "examples", "tools"):
        whole, wanted = getattr(content, key), getattr(include.content, key)
        taken = {index for other in earlier for index in getattr(other, key)}
        runs = (range(start, start + len(wanted)) for start in range(len(whole) + 1))
        run = next((run for run in runs if whole[run.start : run.stop] == wanted and taken.isdisjoint(run)), None)
        if run is not None:
            layer = layer.but(**{key: tuple(run)})
        elif key == "messages" and (inside := _messages_containing(content, include.content)):
            layer = layer.but(messages=inside, inline=True)
        else:
            raise Invalid(
                f"The {key} of the layer {include.name}@{include.version} are not in this version as they were "
                "published. Change them in that prompt, or stop including it."
            )
    return layer


def _messages_containing(content: Content, layer: Content) -> tuple[int, ...]:
    text, *others = (part.content if isinstance(part, Message) else "" for part in layer.messages)
    found = (index for index, part in enumerate(content.messages) if isinstance(part, Message) and text in part.content)
    return tuple(found) if text and not others else ()


def _nested_layer(outer: Layer, inner: Layer) -> Layer:
    """Maps a nested layer's indexes from the outer layer to the whole content."""
    return inner.but(
        via=inner.via or outer.name,
        inline=inner.inline or outer.inline,
        messages=outer.messages if outer.inline else tuple(outer.messages[index] for index in inner.messages),
        examples=tuple(outer.examples[index] for index in inner.examples),
        tools=tuple(outer.tools[index] for index in inner.tools),
    )


def origin(layers: Sequence[Layer], key: str, index: int) -> Layer | None:
    """Returns the innermost layer that a message, example or tool came from. None for the version's own parts."""
    return next((layer for layer in reversed(layers) if index in getattr(layer, key) and not layer.inline), None)
