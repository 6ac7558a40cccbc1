# Copy this to .github/workflows/. docs/git.md lists the variables and secrets that it needs.
name: prompts

on:
  pull_request:
    paths: ["prompts/**"]
  push:
    branches: [main]
    paths: ["prompts/**"]
  workflow_dispatch:

permissions:
  contents: read
  pull-requests: read

defaults:
  run:
    shell: bash

env:
  PROMPTRAMP_URL: ${{ vars.PROMPTRAMP_URL }}
  SOURCE: ${{ vars.PROMPTRAMP_SOURCE }}

jobs:
  check:
    if: github.event_name == 'pull_request'
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.12"}
      - run: pip install "promptramp[server] @ $SOURCE"
      - name: Lint
        run: promptramp lint prompts
      - name: Evaluate what a merge would publish
        # A fork's pull request gets no secrets.
        if: github.event.pull_request.head.repo.full_name == github.repository
        env:
          PROMPTRAMP_TOKEN: ${{ secrets.PROMPTRAMP_CHECK_TOKEN }}
          ANTHROPIC_API_KEY: ${{ secrets.ANTHROPIC_API_KEY }}
        run: |
          promptramp sync prompts --dry-run --json > "$RUNNER_TEMP/plan.json"
          failed=0
          while IFS= read -r file; do
            rm -f "$RUNNER_TEMP/report.md"
            promptramp eval "$file" -o "$RUNNER_TEMP/report.md" || failed=1
            if [ -f "$RUNNER_TEMP/report.md" ]; then cat "$RUNNER_TEMP/report.md" >> "$GITHUB_STEP_SUMMARY"; fi
          done < <(jq -r '.versions[] | select(.changed and .suite) | .file' "$RUNNER_TEMP/plan.json")
          exit "$failed"

  release:
    if: github.event_name != 'pull_request' && github.ref == 'refs/heads/main'
    runs-on: ubuntu-latest
    environment: prompts
    # One at a time, so that an older commit's text is not published after a newer one's.
    concurrency: prompts-release
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.12"}
      - run: pip install "promptramp @ $SOURCE"
      - name: Publish and release
        env:
          PROMPTRAMP_TOKEN: ${{ secrets.PROMPTRAMP_RELEASE_TOKEN }}
          GH_TOKEN: ${{ github.token }}
        run: |
          # Whoever wrote the pull request, who may not be the one who merged it.
          writer=$(gh api "repos/$GITHUB_REPOSITORY/commits/$GITHUB_SHA/pulls" --jq '.[0].user.login // empty')
          writer=${writer:-$GITHUB_ACTOR}
          promptramp sync prompts --release --on-behalf-of "${writer%\[bot\]}" --reason "commit $GITHUB_SHA"
