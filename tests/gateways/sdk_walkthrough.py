"""Run by python_sdk.rs, with the only key of an organization on the pro plan."""

import os
from importlib.metadata import version

from sendry import ApiError, AuthenticationError, NotFoundError, Sendry, ValidationError

PLAN_LIMIT = 10


def client(key):
    return Sendry(key, base_url=os.environ["SENDRY_URL"], retries=0)


def refusal(kind, call, *arguments):
    try:
        call(*arguments)
    except ApiError as error:
        assert type(error) is kind, repr(error)
        return error
    raise AssertionError(f"{call.__name__} was not refused")


def pages(resource, limit):
    cursor = None
    while True:
        page = resource.list({"limit": limit, "cursor": cursor})
        yield [item["id"] for item in page["data"]]
        if not page["has_more"]:
            return
        cursor = page["next_cursor"]


def mail(sender):
    return {"from_": sender, "to": "you@example.net", "subject": "Grüße", "text": "Hi"}


def send_mail(live, test, reader):
    captured = [test.emails.send(mail("anyone@example.org"))["id"] for _ in range(3)]
    assert list(pages(test.test_emails, 2)) == [captured[:0:-1], captured[:1]]
    assert test.test_emails.get(captured[0])["subject"] == "Grüße"

    sent = live.emails.send(mail("me@example.com"))
    assert reader.emails.get(sent["id"])["status"] == "queued"
    assert list(pages(reader.emails, 50)) == [[sent["id"]]]

    error = refusal(ApiError, live.emails.send, mail("anyone@example.org"))
    assert (error.status_code, error.code) == (403, "domain_not_verified")
    error = refusal(ApiError, reader.emails.send, mail("me@example.com"))
    assert (error.status_code, error.code) == (403, "insufficient_scope")
    assert error.details == {"required": "sending_access", "actual": "read_only"}
    assert (
        refusal(ValidationError, live.emails.send, mail("me")).details["field"]
        == "from"
    )
    refusal(NotFoundError, reader.emails.get, "em_0")
    assert refusal(ApiError, reader.emails.get, "em_1/share").code == "bad_request"


def main():
    assert version("sendry").startswith("0.3."), version("sendry")
    keys = client(os.environ["SENDRY_KEY"]).api_keys
    error = refusal(ValidationError, keys.create, {"name": "Bad", "scope": "root"})
    assert error.details["field"] == "scope"

    settings = [{}, {"mode": "test"}, {"scope": "read_only"}]
    settings += [{}] * (PLAN_LIMIT - 1 - len(settings))
    made = [
        keys.create({"name": f"Key {n}", **more}) for n, more in enumerate(settings)
    ]
    error = refusal(ApiError, keys.create, {"name": "One too many"})
    assert (error.code, error.details) == (
        "plan_limit_reached",
        {"plan": "pro", "limit": 10},
    )

    listed = list(pages(keys, 4))
    assert [len(page) for page in listed] == [4, 4, 2]
    assert [id for page in listed for id in page][:-1] == [
        key["id"] for key in reversed(made)
    ]

    live, test, reader = (client(key["key"]) for key in made[:3])
    send_mail(live, test, reader)

    assert keys.remove(made[0]["id"]) == {"deleted": True}
    error = refusal(AuthenticationError, live.emails.send, mail("me@example.com"))
    assert "no longer valid" in error.message
    refusal(AuthenticationError, live.api_keys.list)
    refusal(NotFoundError, keys.remove, made[0]["id"])
    print("done")


if __name__ == "__main__":
    main()
