"""Steps in Chromium that several tests take."""


def sign_in_at_provider(page, email):
    page.get_by_label("Email").fill(email)
    page.keyboard.press("Enter")
    page.wait_for_url(lambda url: "127.0.0.1" not in url.split("/")[2])


def sign_in(page, email):
    page.get_by_role("link", name="Continue with").first.click()
    sign_in_at_provider(page, email)


def adopt(page, browser):
    """Gives the page the cookies of a plain HTTP browser."""
    cookies = [
        {"domain": domain, "path": path, "name": name, "value": value}
        for (domain, path, name), value in browser.jar.items()
    ]
    page.context.add_cookies(cookies)
    return page
