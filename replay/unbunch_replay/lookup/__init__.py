"""`unbunch lookup`: gathers what `unbunch.record.look_up` needs, and draws its answer."""
