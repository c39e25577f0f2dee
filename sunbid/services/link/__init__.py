"""The link: the process that steers the battery, and keeps what it did. It is built on four rules.

1. What the battery did is judged by measurement, over Modbus and MQTT alike (`devices.watch`). Time without readings
   is unknown, and is never shown or booked as rest (`measurement`, `periods`).
2. The fast loop (`loop`) waits for the devices and for nothing else. Control (`set_points`), the store (`books`), the
   inbox, alarms and the terminal each have a thread of their own (`run`), and are reached through plain attributes.
3. Durations are measured on the monotonic clock, and no single sample decides anything.
4. Every fault has a way to clear by itself. A battery that has to rest is tried again with a
   small command (`faults`).
"""
