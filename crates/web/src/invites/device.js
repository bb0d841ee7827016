// Trades the invite in the link's fragment for a token.

/** @param {string} id */
const part = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));
const invite = new URLSearchParams(location.hash.slice(1)).get("invite");
addEventListener("hashchange", () => location.reload());

/** @param {string} text */
function fault(text) {
  part("fault").textContent = text;
  part("fault").hidden = !text;
}

/**
 * @param {string} url
 * @param {RequestInit} [options]
 * @returns {Promise<Record<string, string> | undefined>}
 */
async function call(url, options) {
  try {
    const response = await fetch(url, options);
    const reply = await response.json();
    fault(response.ok ? "" : `${reply.title}. ${reply.detail}`);
    if (response.status === 410) part("ask").hidden = true;
    return response.ok ? reply : undefined;
  } catch {
    fault("The server did not answer. Try again in a moment.");
    return undefined;
  }
}

part("ask").addEventListener("submit", async (event) => {
  event.preventDefault();
  part("redeem").disabled = true;
  const body = JSON.stringify({ invite, deviceName: part("name").value });
  const device = await call("/api/v1/invite/redeem", { method: "POST", headers: { "content-type": "application/json" }, body });
  part("redeem").disabled = false;
  if (!device) return;
  history.replaceState(null, "", location.pathname);
  part("token").textContent = device.token;
  part("ask").hidden = true;
  part("done").hidden = false;
  part("copy").focus();
});

part("copy").addEventListener("click", async () => {
  try {
    await navigator.clipboard.writeText(part("token").textContent);
    part("copy").textContent = "Copied";
  } catch {
    getSelection()?.selectAllChildren(part("token"));
    part("copy").textContent = "Selected: copy it from here";
  }
});

const info = invite ? await call(`/api/v1/invite/info?invite=${encodeURIComponent(invite)}`) : fault("This link holds no invite. Open the whole link that you were given.");
if (info) {
  part("identity").textContent = info.identity;
  part("name").value = info.deviceName ?? "";
  part("ask").hidden = false;
  part("name").focus();
}
