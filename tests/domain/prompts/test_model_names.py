import pytest
from genai_prices.data import providers

from domain.prompts.content import About
from domain.prompts.lint import lint
from domain.prompts.lint.models import corrected_model_name
from promptramp._core.model_traits import other_vendor
from tests.support.story import content


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        *((slip, "claude-haiku-4-5") for slip in ("cluade-haiku-4-5", "claude-hiaku-4-5", "claude-haiku-45")),
        ("Claude Sonet 4.5", "claude-sonnet-4-5"),
        *((slip, "gpt-5-mini") for slip in ("gtp-5-mini", "gpt5-mini", "gpt-5-mni")),
    ],
)
def test_a_typo_in_a_models_name_is_a_warning(written, meant):
    [issue] = lint(content(model=written), About())
    assert (issue.severity, issue.place) == ("warning", ("model",))
    assert issue.message.endswith(f'Did you mean "{meant}"?')


def test_no_listed_or_self_hosted_name_is_mistaken_for_a_typo():
    listed = [model.id for provider in providers if provider.id in ("anthropic", "openai") for model in provider.models]
    others = ["llama3.1:8b", "Qwen/Qwen3-8B", "gpt2", "gpt4all-j", "gptq-7b", "gpt-oss:20b", "gpt-35-turbo", "cloud-7b"]
    later = ["gpt-9.1-mini", "claude-opus-9-1-20300101", "gpt-4o-main"]
    assert [name for name in (*listed, *others, *later) if corrected_model_name(name)] == []


@pytest.mark.parametrize(
    ("provider", "ids"),
    [
        ("bedrock", "global.anthropic.claude-opus-5 anthropic.claude-haiku-4-5-v1:0 arn:aws:bedrock:eu-west-1:1:a/b"),
        ("vertex", "claude-haiku-4-5@20251001 publishers/anthropic/models/claude-opus-5"),
        ("openai", "anthropic/claude-opus-5 bedrock/us.anthropic.claude-opus-5 google/gemini-3-pro us.amazon.nova-pro"),
        (None, "claude-opus-5 gpt-4o openai/gpt-4o ft:gpt-4o:acme::1 llama3.1:8b Qwen/Qwen3-8B"),
    ],
)
def test_an_id_that_names_another_vendor_suggests_its_provider(provider, ids):
    assert {model: other_vendor(model) for model in ids.split()} == dict.fromkeys(ids.split(), provider)
