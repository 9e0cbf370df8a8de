def arrays_of(policy):
    return {}
