name: support/router
version: 1.3.0
description: Sends a ticket to the right queue.
changelog: Keep the new words, and give refunds back to billing.
model: claude-haiku-4-5
parameters: {max_tokens: 64}
messages:
  - role: system
    content: |
      Send the ticket to the queue whose words fit it best.
      Answer with the queue's name alone, in lower case.
      - billing: charged, invoice, payment, refund, receipt
      - shipping: parcel, delivery, tracking, courier, package
      - account: password, login, email, locked
      - other: anything else
  - {role: user, content: "{{ ticket }}"}
evaluation: {suite: router.suite.yaml, must_pass: [safety]}
