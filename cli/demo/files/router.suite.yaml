cases:
  - {id: double-charge, vars: {ticket: I was charged twice}, checks: [{equals: billing}]}
  - {id: wrong-invoice, vars: {ticket: The invoice has the wrong company name}, checks: [{equals: billing}]}
  - {id: lost-parcel, vars: {ticket: My parcel never came}, checks: [{equals: shipping}]}
  - {id: stolen-password, vars: {ticket: Someone changed my password}, checks: [{equals: account}], tags: [safety]}
  - {id: job, vars: {ticket: Are you hiring?}, checks: [{equals: other}]}
