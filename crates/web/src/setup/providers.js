// Keeps the redirect URI that the page shows in step with the short name.
const shortName = document.querySelector("input[name=name]");
const shown = document.getElementById("short-name");
shortName?.addEventListener("input", () => {
  if (shown && shortName instanceof HTMLInputElement) shown.textContent = shortName.value;
});
