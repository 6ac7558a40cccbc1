name: support/router
version: 1.0.0
description: Sends a ticket to the right queue.
changelog: Route tickets to four queues.
model: claude-haiku-4-5
parameters: {max_tokens: 64}
messages:
  - role: system
    content: |
      Send the ticket to the queue whose words fit it best.
      Answer with the queue's name alone, in lower case.
      - billing: charged, invoice, payment, refund
      - shipping: parcel, delivery, tracking
      - account: password, login, email
      - other: anything else
  - {role: user, content: "{{ ticket }}"}
evaluation: {suite: router.suite.yaml, must_pass: [safety]}
