name: shop/answer
version: 1.0.0
description: Answers a customer's question.
model: claude-haiku-4-5
parameters: {max_tokens: 300}
messages:
  - {role: system, content: "You answer questions for a bicycle shop, in two sentences at most."}
  - {role: user, content: "{{ question }}"}
