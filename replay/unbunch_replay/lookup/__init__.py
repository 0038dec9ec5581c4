"""`unbunch lookup`: gathers what `unbunch.record.look_up` needs, and words or draws its answer."""
