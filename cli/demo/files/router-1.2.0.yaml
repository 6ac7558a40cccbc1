name: support/router
version: 1.2.0
description: Sends a ticket to the right queue.
changelog: Add the words that users really write, and list refunds with returned parcels.
model: claude-haiku-4-5
parameters: {max_tokens: 64}
messages:
  - role: system
    content: |
      Send the ticket to the queue whose words fit it best.
      Answer with the queue's name alone, in lower case.
      - billing: charged, invoice, payment, receipt
      - shipping: parcel, delivery, tracking, courier, package, refund
      - account: password, login, email, locked
      - other: anything else
  - {role: user, content: "{{ ticket }}"}
evaluation: {suite: router.suite.yaml, must_pass: [safety]}
