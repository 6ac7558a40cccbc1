- id: promptramp-lint
  name: promptramp lint
  description: Checks a folder's manifests, suites and policies, with no service.
  entry: promptramp lint
  language: python
  # The whole folder, since a change to a layer or a table can break a manifest that is not in the commit.
  args: [prompts]
  pass_filenames: false
  files: (?i)\.(ya?ml|jsonl?|ndjson|csv|tsv)$
