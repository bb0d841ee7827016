// Counts down to when a refused request may be made again.
const clock = document.getElementById("countdown");
const readyAt = Date.now() + Number(clock?.dataset.seconds) * 1000;
const timer = setInterval(() => {
  const left = Math.ceil((readyAt - Date.now()) / 1000);
  if (clock) clock.textContent = left > 0 ? `You can try again in ${left} s.` : "You can try again now.";
  if (left <= 0) clearInterval(timer);
}, 250);
