class Stop(Exception):
    pass


def stop_at(share):
    def progress(done, message):
        if done >= share:
            raise Stop

    return progress


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(args) or original(*args))
    return calls
