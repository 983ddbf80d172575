"""A live site in memory, on a virtual clock, with faults.

Each seed has three departments, five resources and five patients. A book is loaded, and then requests come in bursts:
bookings, cancellations, closures, pins, changes of consent, loads, exports and answers to offers. In half the seeds,
staff also choose times, book series and shared resources, and move appointments. The protocol goes round by seed.

Meanwhile messages are lost (up to 5%), repeated (20%) and delayed past one another (30%, by up to 5 seconds). Agents
crash before any effect (1.5%, and 6% before a write), parts are cut off or go down, and deals are resolved. In about
four seeds in ten a department, a patient, the office or the patient agents' whole folder is put back from a backup,
half the time by a plain copy. About half also have a wrong clock, a second copy, work done alone or a lost hub.

The oracle demands:

- At each write: no slot over capacity, no patient in two places, steps in order, no plan later except by a move or
  closure that was asked for, no exchange against a pin, a choice, consent or notice, nobody on a day that they did not
  accept, no series bunched, and one ending for each deal.
- At each yes vote: that the hold is already stored.
- At the end: silence, and nothing held. Patients, resources, export and feed agree. What was confirmed stands, what was
  "not booked" does not, and no plan is half booked. No move was made twice. Everyone in a closed slot is listed, and
  so is every overlap. No offer was repeated, no plan was asked about too often, and each exchange made the least gain.
  No willing patient with one appointment waits beside a free slot on a day that they accept.

It excuses what docs/settlement.md says that a restore can lose. After a restore it does not compare the parties'
endings of each deal. It skips the free-slot check there too, and for bidding under faults, where a lost award can cost
a patient a turn.
"""
