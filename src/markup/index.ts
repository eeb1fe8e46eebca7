export { headScript, type HeadScriptOptions } from './head-script.js';
export { chooseStyle, type StyleQuery } from './styles.js';
export {
  type ArtworkOptions,
  artworkTag,
  type ImgOptions,
  imgTag,
  type PictureOptions,
  pictureTag,
} from './tags.js';
export { imageUrl, srcset, type SrcsetOptions, type UrlOptions } from './url.js';
