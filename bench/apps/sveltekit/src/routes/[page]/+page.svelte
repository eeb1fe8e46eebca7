<script>
  const { data } = $props();
</script>

<header class="site-header">
  {#each data.pages as page (page)}<a href="./{page}">.</a>{/each}
</header>
<main class="site-main">
  <div class="entry product">
    <div class="gallery">
      <figure class="gallery-main">
        <img src={data.main.url} alt="" width={data.main.width} height={data.main.height} />
      </figure>
      <ul class="gallery-strip">
        {#each data.strip as { url } (url)}<li><img src={url} alt="" /></li>{/each}
      </ul>
    </div>
    <div class="summary">
      <h1>{data.page}</h1>
      <p>{data.text}</p>
    </div>
  </div>
  <section class="related">
    <ul class="products">
      {#each data.related as { url } (url)}<li><img src={url} alt="" /></li>{/each}
    </ul>
  </section>
</main>
