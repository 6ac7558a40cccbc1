"""The canary's judge. `domain.judge.look` is the way in."""
