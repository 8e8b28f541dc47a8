package web_test

import "testing"

func TestWarningsAndAPauseAreShownAsText(t *testing.T) {
	_, p := lonePage(t)
	evaluate[bool](p, `(() => {
		const real = window.fetch;
		window.fetch = async (...request) => {
			const answer = await real(...request);
			if (!answer.url.endsWith("/v1/cluster")) return answer;
			return Response.json({ ...await answer.json(), paused: 42, warnings: ["<b>n1</b> has a slow disk"] });
		};
		return true;
	})()`)
	p.showsOnly("#health", "Paused")
	p.shows("#banner", "paused for another 42s")
	p.showsOnly("#warnings", "Warning: <b>n1</b> has a slow disk")
}
