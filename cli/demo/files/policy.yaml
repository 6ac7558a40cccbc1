capture: {rate: 0.5, outputs: true}
metrics:
  right_queue:
    check:
      judge: >-
        The reply names the queue that handles the ticket.
        Billing handles charges, invoices, payments, receipts and refunds.
        Shipping handles parcels, deliveries, tracking and couriers.
        Account handles passwords, logins, emails and locked accounts.
        Other handles the rest.
grading: {max_calls_a_day: 2000, max_spend_a_day: 2}
staging:
  shadow: {inputs: 0} # the demo has no traffic between its canaries to replay
canary:
  steps: [10, 50, 100]
  step_duration: 2s # the default is 10m
  guards:
    - {metric: error}
    - {metric: right_queue}
