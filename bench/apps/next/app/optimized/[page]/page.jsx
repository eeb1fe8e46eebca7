import Image from 'next/image';

import { pages, Product } from '../../product.jsx';

export const generateStaticParams = () => pages;

/** Each `sizes` is the width that site.css draws the image at. */
function optimizedPicture({ url, width, height }, place) {
  const sizes = {
    main: '(min-width: 768px) 558px, calc(100vw - 32px)',
    strip: `${Math.ceil(84 * Math.max(1, width / height))}px`,
    related: '(min-width: 768px) 273px, calc(50vw - 24px)',
  }[place];
  const first = place === 'main' && { preload: true, fetchPriority: 'high' };
  return <Image src={url} alt="" width={width} height={height} sizes={sizes} {...first} />;
}

export default async function Page({ params }) {
  return <Product page={(await params).page} picture={optimizedPicture} />;
}
